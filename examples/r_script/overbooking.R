# One flight with 100 seats. Run as: Rscript overbooking.R TICKETS SEED
arguments <- as.integer(commandArgs(trailingOnly = TRUE))
set.seed(arguments[2])
present <- sum(runif(arguments[1]) < 0.9)
print(100 * arguments[1] - 400 * max(present - 100, 0))
