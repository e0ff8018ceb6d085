# For each formula: rank, explained sum of squares, offset, digest of the columns, digest of new predictions.
library(splines)
invisible(Sys.setlocale("LC_COLLATE", "C"))
options(contrasts = c("contr.treatment", "contr.treatment"), warn = -1)
read <- function(path) transform(
  read.csv(path, stringsAsFactors = TRUE),
  zone = factor(zone), wet = wet == "True", size = ordered(size, c("small", "medium", "large"))
)
survey <- read("survey.csv")
both <- rbind(survey, read("new.csv"))
probe <- function(n) sin(seq_len(n)^2)
for (text in readLines("formulas.txt")) {
  found <- tryCatch({
    frame <- model.frame(as.formula(paste("~", text)), survey, na.action = na.fail)
    x <- model.matrix(terms(frame), frame)
    fit <- lm.fit(x, probe(nrow(x)))
    predicted <- tryCatch({
      new <- model.matrix(terms(frame), model.frame(terms(frame), both))[-seq_len(nrow(x)), , drop = FALSE]
      probe(nrow(new)) %*% new %*% coef(fit)
    }, error = function(e) NA)
    c(fit$rank, sum(fit$fitted.values^2), sum(model.offset(frame)),
      probe(nrow(x)) %*% x %*% (2 + probe(ncol(x))), predicted)
  }, error = function(e) NULL)
  cat(sub("NA", "nan", sprintf("%.12g", found)), "\n")
}
