# Runs spOccupancy's spPGOcc: Rscript fields.R SURVEY FOLDER ITERATIONS [held-out]
# SURVEY is ovenbird or rock_bunting, and FOLDER holds the real surveys. Writes a line with the seconds, the
# CPU seconds and the least effective sample size, a line of posterior means, a line of posterior SDs, and
# with held-out, a line with the log predictive density of each site that was held out.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(spOccupancy))
set.seed(1)

rows <- read.csv(file.path(arguments[2], paste0(arguments[1], ".csv")))
standardised <- function(x) (x - mean(x, na.rm = TRUE)) / sd(x, na.rm = TRUE)
y <- as.matrix(rows[grep("^y\\.", names(rows))])
is_bunting <- arguments[1] == "rock_bunting"
day <- as.matrix(rows[grep("^(day|date)\\.", names(rows))])
day <- if (is_bunting) (day - 170) / 40 else standardised(day)
elev <- if (is_bunting) rows$elev else standardised(rows$elev)
coords <- as.matrix(rows[c("east", "north")])
held <- length(arguments) > 3 & (seq_len(nrow(y)) * (sqrt(5) - 1) / 2) %% 1 < 0.25

data <- list(
  y = y[!held, ], occ.covs = data.frame(elev = elev[!held]), det.covs = list(day = day[!held, ]),
  coords = coords[!held, ]
)
iterations <- as.integer(arguments[3])
# A short chain has to start near the posterior, so the bunting's starts from a range of 50 km.
inits <- if (is_bunting) list(phi = 3 / 50, sigma.sq = 4) else list()
time <- system.time(fit <- suppressMessages(spPGOcc(
  ~ elev + I(elev^2), if (is_bunting) ~ day + I(day^2) else ~day, data,
  inits = inits, tuning = list(phi = if (is_bunting) 0.2 else 1), cov.model = "exponential", n.neighbors = 10,
  n.batch = iterations / 25, batch.length = 25, n.burn = iterations * 0.4, n.thin = if (any(held)) 5 else 1,
  verbose = FALSE
)))
draws <- cbind(fit$beta.samples, fit$alpha.samples, sqrt(fit$theta.samples[, "sigma.sq"]))
cat(time[["elapsed"]], time[["user.self"]], min(coda::effectiveSize(draws)), "\n")
cat(colMeans(draws), "\n")
cat(apply(draws, 2, sd), "\n")

if (any(held)) {
  psi <- predict(fit, cbind(1, elev, elev^2)[held, ], coords[held, ], verbose = FALSE)$psi.0.samples
  chances <- sapply(seq_len(nrow(psi)), function(k) {
    alpha <- fit$alpha.samples[k, ]
    p <- plogis(alpha[1] + alpha[2] * day[held, ] + alpha[3] * day[held, ]^2)
    if_present <- exp(rowSums(dbinom(y[held, ], 1, p, log = TRUE), na.rm = TRUE))
    psi[k, ] * if_present + (1 - psi[k, ]) * (rowSums(y[held, ], na.rm = TRUE) == 0)
  })
  cat(log(rowMeans(chances)), "\n")
}
