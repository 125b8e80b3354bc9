# The pooled Markov hazard model in R msm, with two covariates and its default optimiser.
library(msm)
d <- read.csv(commandArgs(TRUE)[1])
Q <- rbind(c(0, .1, 0, 0, 0), c(0, 0, .1, 0, 0), c(0, 0, 0, .1, 0), c(0, 0, 0, 0, .1), c(0, 0, 0, 0, 0))
print(msm(grade ~ age, subject = asset, data = d, qmatrix = Q, covariates = ~ span + salt))
