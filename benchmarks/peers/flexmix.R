# Fits one case with stepFlexmix and prints its CPU seconds and log-likelihood.
# Arguments: the CSV file, the component formula, the gate formula or "", J, the exposure or "".
suppressMessages(library(flexmix))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
gate <- if (nzchar(arguments[3])) FLXPmultinom(as.formula(arguments[3])) else FLXPconstant()
offset <- if (nzchar(arguments[5])) log(data[[arguments[5]]]) else NULL

set.seed(1)
timing <- system.time(
  fit <- stepFlexmix(
    as.formula(arguments[2]), data = data, k = as.integer(arguments[4]), nrep = 10,
    model = FLXMRglm(family = "poisson", offset = offset), concomitant = gate, verbose = FALSE
  )
)
cat(timing[["user.self"]] + timing[["sys.self"]], format(fit@logLik, digits = 12), "\n")
