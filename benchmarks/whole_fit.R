# W5 for unmarked, from start-up to estimates: Rscript whole_fit.R widewt.csv ENGINE
# The output is laid out as that of peers.R.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(unmarked))
table <- read.csv(arguments[1])
by_visit <- function(stem) table[paste0(stem, ".", 1:3)]
frame <- unmarkedFrameOccu(by_visit("y"), table[c("elev", "forest")], list(date = by_visit("date"), ivel = by_visit("ivel")))
fit <- suppressWarnings(occu(~ date + ivel ~ elev + forest, frame, engine = arguments[2]))
cat(sprintf("%.15g", c(NA, -fit@negLogLike, coef(fit), SE(fit))), "\n")
