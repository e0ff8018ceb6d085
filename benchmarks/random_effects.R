# Times unmarked on a model with random effects: Rscript random_effects.R MODEL FOLDER
# MODEL is crossbill or community, and FOLDER holds the real surveys. Writes what peers.R writes.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[2])
suppressMessages(library(unmarked))

if (arguments[1] == "crossbill") {
  long <- read.csv("crossbill.csv")
  long <- long[order(long$id, long$year, long$visit), ]
  y <- matrix(long$det, ncol = 3, byrow = TRUE)
  sites <- with(long[long$visit == 1, ], data.frame(forest, site = factor(id), season = factor(year)))
  formula <- ~ (1 | season) ~ I(forest / 100) + (1 | site) + (1 | season)
} else {
  rows <- read.csv("swiss_birds.csv")
  traits <- read.csv("swiss_bird_traits.csv")
  y <- as.matrix(rows[c("y.1", "y.2", "y.3")])
  mass <- traits$mass[match(rows$species, traits$species)] / 1000
  sites <- data.frame(elev = (rows$elev - 1200) / 600, mass, species = factor(rows$species))
  formula <- ~ (1 | species) ~ elev + mass + (1 + elev || species)
}

frame <- unmarkedFrameOccu(y, sites)
invisible(occu(~ 1 ~ 1, frame[1:100, ], engine = "TMB")) # loads the compiled code
started <- Sys.time()
fit <- suppressWarnings(occu(formula, frame))
se <- SE(fit)
seconds <- as.numeric(Sys.time() - started, units = "secs")
cat(sprintf("%.15g", c(seconds, -fit@negLogLike, coef(fit), se)), "\n")
