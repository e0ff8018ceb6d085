# Fits the jobs that peers.py wrote to a folder: Rscript peers.R FOLDER FAMILY PACKAGE
# Writes the name of the faster engine, and then each job's seconds, log-likelihood, coefficients and SEs.
arguments <- commandArgs(trailingOnly = TRUE)
family <- arguments[2]
package <- arguments[3]
setwd(arguments[1])
suppressMessages(library(package, character.only = TRUE))

jobs <- read.csv("jobs.csv")
y <- read.csv("y.csv")
ys <- lapply(split(y[-1], y$dataset), as.matrix)
optional <- function(file) if (file.exists(file)) read.csv(file)
sites <- optional("sites.csv")
if (family == "grouped") sites$g <- factor(sites$g)
seasons <- optional("seasons.csv")
visits <- optional("visits.csv")

# Arranges the data, and gives the call that is timed.
prepared <- function(job, y, sites, visits) {
  if (family == "dynamic") {
    periods <- nrow(seasons) / nrow(ys[[1]])
    frame <- unmarkedMultFrame(y, sites, visits, periods, seasons[seq_len(periods * nrow(y)), ])
    formulas <- lapply(job[c("psi", "gamma", "epsilon", "p")], as.formula)
    return(function() colext(formulas$psi, formulas$gamma, formulas$epsilon, formulas$p, frame))
  }
  if (family %in% c("P", "NB", "ZIP")) {
    frame <- unmarkedFramePCount(y, sites, visits)
    formula <- as.formula(paste(job$p, job$lam))
    return(function() pcount(formula, frame, K = 50, mixture = family, engine = engine))
  }
  if (family == "distance") {
    frame <- unmarkedFrameDS(y, sites, dist.breaks = seq(0, 100, 25), survey = "point", unitsIn = "m")
    formula <- as.formula(paste(job$sigma, job$lam))
    return(function() distsamp(formula, frame, engine = engine))
  }
  if (family == "removal") {
    frame <- unmarkedFrameMPois(y, sites, visits, type = "removal")
    formula <- as.formula(paste(job$p, job$lam))
    return(function() multinomPois(formula, frame, engine = engine))
  }
  if (family == "open") {
    frame <- unmarkedFramePCO(y, numPrimary = 7)
    return(function() pcountOpen(~1, ~1, ~1, ~1, frame, K = 80))
  }
  frame <- unmarkedFrameOccu(y, sites, visits)
  formula <- as.formula(paste(job$p, job$psi))
  function() occu(formula, frame, engine = engine, linkPsi = if (family == "cloglog") "cloglog" else "logit")
}

by_unmarked <- function(job, rows = seq_len(nrow(ys[[1]]))) {
  y <- ys[[job$dataset]][rows, ]
  call <- prepared(job, y, sites[rows, , drop = FALSE], visits[seq_along(y), , drop = FALSE])
  started <- Sys.time()
  fit <- suppressWarnings(call())
  se <- tryCatch(suppressWarnings(SE(fit)), error = function(error) NA * coef(fit))
  seconds <- as.numeric(Sys.time() - started, units = "secs")
  # occjax has the parameters of abundance together, before those of detection.
  places <- if (family %in% c("NB", "ZIP")) order(startsWith(names(coef(fit)), "p(")) else seq_along(se)
  c(seconds, -fit@negLogLike, coef(fit)[places], se[places])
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

run <- if (package == "VGAM") by_vgam else by_unmarked
engines <- if (package == "VGAM") "p alone" else if (family %in% c("dynamic", "grouped")) "TMB" else if (family == "open") "C" else c("C", "TMB")

# Each engine is warmed up, and then tried on the first jobs with up to 5,000 of their sites.
trials <- c()
for (engine in engines) {
  for (warm_up in seq_len(if (family == "open") 0 else 3)) run(jobs[1, ], seq_len(min(100, nrow(ys[[1]]))))
  rows <- seq_len(min(5000, nrow(ys[[1]])))
  if (length(engines) > 1) trials[engine] <- sum(sapply(seq_len(min(3, nrow(jobs))), function(row) run(jobs[row, ], rows)[1]))
}
if (length(engines) > 1) engine <- names(which.min(trials))
cat(engine, "\n", sep = "")
for (row in seq_len(nrow(jobs))) cat(sprintf("%.15g", as.numeric(run(jobs[row, ]))), "\n")
