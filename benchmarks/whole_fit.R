# W5 and W8 for unmarked, from start-up to printed fits: Rscript whole_fit.R widewt.csv ENGINE PSI P [PSI P ...]
# The summaries go to standard error, and standard output is laid out as that of peers.R.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(unmarked))
table <- read.csv(arguments[1])
by_visit <- function(stem) table[paste0(stem, ".", 1:3)]
frame <- unmarkedFrameOccu(
  by_visit("y"), table[c("elev", "forest", "length")], list(date = by_visit("date"), ivel = by_visit("ivel"))
)
for (at in seq(3, length(arguments), 2)) {
  formula <- as.formula(paste(arguments[at + 1], arguments[at]))
  fit <- suppressWarnings(occu(formula, frame, engine = arguments[2]))
  writeLines(capture.output(fit), stderr())
  cat(sprintf("%.15g", c(NA, -fit@negLogLike, coef(fit), SE(fit))), "\n")
}
