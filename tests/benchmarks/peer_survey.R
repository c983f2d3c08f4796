# Domain totals and their standard errors with R's survey, from a file with full response.
suppressMessages(library(survey))
paths <- commandArgs(trailingOnly = TRUE)
sample <- read.csv(paths[1])
design <- svydesign(~1, strata = ~stratum, weights = ~weight, fpc = ~population, data = sample)
totals <- svyby(~staff, ~domain, design, svytotal)
write.csv(data.frame(domain = totals$domain, estimate = coef(totals), se = SE(totals)), paths[2], row.names = FALSE)
