# Samples with spOccupancy: Rscript posteriors.R FILE
# FILE has one species or several. Writes the seconds, the CPU seconds, and then a line for each draw of the
# coefficients and of any SDs.
suppressMessages(library(spOccupancy))
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
species <- unique(rows$species)
sites <- rows[!duplicated(rows$site), ]
y <- as.matrix(rows[c("y.1", "y.2", "y.3")])
if (length(species)) y <- aperm(array(y, c(nrow(sites), length(species), 3)), c(2, 1, 3))
data <- list(y = y, occ.covs = sites["elev"], det.covs = list(day = as.matrix(sites[c("day.1", "day.2", "day.3")])))
normal <- list(mean = 0, var = 2.5^2)
priors <- list(beta.normal = normal, alpha.normal = normal)
if (length(species)) priors <- list(beta.comm.normal = normal, alpha.comm.normal = normal)

set.seed(1)
used <- system.time(fit <- (if (length(species)) msPGOcc else PGOcc)(
  ~ scale(elev) + I(scale(elev)^2), ~ scale(day),
  data = data, priors = priors, n.samples = if (length(species)) 5000 else 10000, n.burn = 1000, verbose = FALSE
))
draws <- if (length(species)) {
  with(fit, cbind(beta.comm.samples, alpha.comm.samples, sqrt(tau.sq.beta.samples), sqrt(tau.sq.alpha.samples)))
} else {
  cbind(fit$beta.samples, fit$alpha.samples)
}
cat(used[["elapsed"]], used[["user.self"]] + used[["sys.self"]], "\n")
write.table(draws, row.names = FALSE, col.names = FALSE)
