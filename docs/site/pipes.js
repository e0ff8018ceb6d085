// GitHub needs a bar in a table to be written \|, even in code. The site's Markdown keeps that backslash.
for (const code of document.querySelectorAll("td code, th code")) {
  code.textContent = code.textContent.replaceAll("\\|", "|");
}
