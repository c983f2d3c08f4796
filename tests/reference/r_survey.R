# Makes r_survey.csv, so that the tests need no R. Run from the project's root:
#   Rscript tests/reference/r_survey.R
suppressMessages(library(survey))
business <- read.csv("sample_data/business.csv")
households <- read.csv("sample_data/households.csv")
rows <- list()
keep <- function(case, statistic, result, domain = "all") {
  rows[[length(rows) + 1]] <<- data.frame(
    case, statistic, domain,
    estimate = sprintf("%.15g", coef(result)), variance = sprintf("%.15g", as.vector(unlist(SE(result)))^2))
}
both <- function(case, formula, design) {
  keep(case, "total", svytotal(formula, design))
  keep(case, "mean", svymean(formula, design))
  for (statistic in c("total", "mean")) {
    result <- svyby(formula, ~region, design, if (statistic == "total") svytotal else svymean)
    keep(case, statistic, result, paste0("region=", result$region))
  }
}

stratified <- svydesign(~1, strata = ~size, weights = ~weight, fpc = ~population, data = business)
both("stratified", ~employees, stratified)
both("with replacement", ~employees, svydesign(~1, strata = ~size, weights = ~weight, data = business))
both("two stages", ~persons, svydesign(
  ~area + household, strata = ~region, weights = ~weight, fpc = ~areas + dwellings, data = households, nest = TRUE))
clustered <- svydesign(~area, strata = ~type, weights = ~weight, data = households, nest = TRUE)
both("clusters", ~persons, clustered)
business$p <- pmin(1, business$employees^0.25 / business$weight)
both("brewer", ~employees, svydesign(~1, strata = ~size, fpc = ~p, data = business[business$p < 1, ], pps = "brewer"))
keep("ratio", "ratio", svyratio(~employees, ~population, stratified))

lonely <- business[-(2:191), ]
for (policy in c("certainty", "average", "adjust")) {
  options(survey.lonely.psu = policy)
  keep(paste("lonely", policy), "mean", svymean(
    ~employees, svydesign(~1, strata = ~size, weights = ~weight, fpc = ~population, data = lonely)))
}
options(survey.lonely.psu = "fail")

# By default, version 4.1 leaves take-all strata out of each replicate's total but not out of its centre.
options(survey.drop.replicates = FALSE)
margins <- c(9404, 2900, 3700, 2300, 2400, 2350)
jackknife <- as.svrepdesign(stratified, type = "JKn", mse = TRUE)
both("jackknife", ~employees, jackknife)
both("linear", ~employees, calibrate(stratified, ~industry + region, margins))
both("post-stratified", ~employees, postStratify(
  stratified, ~industry, data.frame(industry = c("manufacturing", "retail", "services"), Freq = c(2804, 2900, 3700))))
for (method in c("linear", "raking", "logit")) {
  both(paste("jackknife", method), ~employees, calibrate(
    jackknife, ~industry + region, margins, calfun = method, epsilon = 1e-13, compress = FALSE,
    bounds = if (method == "logit") c(0.5, 1.6) else c(-Inf, Inf)))
}

# Replicate weights from a formula that the test repeats.
signs <- sapply(1:12, function(r) ifelse((households$area * (r + 2)) %% 13 < 6.5, 1, -1))
for (type in c("bootstrap", "BRR", "Fay")) {
  weights <- households$weight * (1 + signs * if (type == "Fay") 0.7 else 1)
  both(paste("supplied", tolower(type)), ~persons, svrepdesign(
    data = households, weights = ~weight, repweights = weights, type = type, mse = TRUE,
    combined.weights = TRUE, rho = if (type == "Fay") 0.3))
}
both("supplied jackknife", ~persons, as.svrepdesign(
  svydesign(~area, strata = ~region, weights = ~weight, data = households, nest = TRUE), type = "JKn", mse = TRUE))

households$owner <- as.numeric(households$persons > 3)
share <- svyciprop(~owner, svydesign(~area, strata = ~region, weights = ~weight, data = households, nest = TRUE), method = "xlogit")
rows[[length(rows) + 1]] <- data.frame(
  case = "logit interval", statistic = c("low", "high"), domain = "all",
  estimate = sprintf("%.15g", as.vector(confint(share))), variance = "0")
write.csv(do.call(rbind, rows), "tests/reference/r_survey.csv", row.names = FALSE, quote = FALSE)
