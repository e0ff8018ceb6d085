# Fits the jobs that peers.py wrote to a folder: Rscript peers.R FOLDER ENGINE
# ENGINE is unmarked's C or TMB, or VGAM. Writes each job's seconds, log-likelihood, coefficients and SEs.
arguments <- commandArgs(trailingOnly = TRUE)
engine <- arguments[2]
setwd(arguments[1])
suppressMessages(library(if (engine == "VGAM") "VGAM" else "unmarked", character.only = TRUE))

jobs <- read.csv("jobs.csv")
y <- read.csv("y.csv")
ys <- lapply(split(y[-1], y$dataset), as.matrix)
optional <- function(file) if (file.exists(file)) read.csv(file)
sites <- optional("sites.csv")
visits <- optional("visits.csv")

by_unmarked <- function(job, rows = seq_len(nrow(ys[[1]]))) {
  y <- ys[[job$dataset]][rows, ]
  frame <- unmarkedFrameOccu(y, sites[rows, , drop = FALSE], visits[seq_along(y), , drop = FALSE])
  formula <- as.formula(paste(job$p, job$psi))
  started <- Sys.time()
  fit <- suppressWarnings(occu(formula, frame, engine = engine))
  se <- SE(fit)
  c(as.numeric(Sys.time() - started, units = "secs"), -fit@negLogLike, coef(fit), se)
}

# The conditional likelihood of a constant p is a binomial without zeros.
by_vgam <- function(job, ...) {
  y <- ys[[job$dataset]]
  found <- rowSums(y)[rowSums(y) > 0]
  started <- Sys.time()
  fit <- vglm(cbind(found, ncol(y) - found) ~ 1, posbinomial)
  se <- sqrt(diag(vcov(fit)))
  c(as.numeric(Sys.time() - started, units = "secs"), NA, coef(fit), se)
}

run <- if (engine == "VGAM") by_vgam else by_unmarked
for (warm_up in 1:3) run(jobs[1, ], seq_len(min(100, nrow(ys[[1]]))))
for (row in seq_len(nrow(jobs))) cat(sprintf("%.15g", as.numeric(run(jobs[row, ]))), "\n")
