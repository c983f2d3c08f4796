# Makes r_chains.csv, so that the tests need no R. Run from the project's root:
#   Rscript tests/reference/r_chains.R
suppressMessages(library(survey))
households <- read.csv("sample_data/households.csv")
households$parts <- ifelse(is.na(households$income), 0, households$income) + 500 * households$persons
design <- svydesign(
  ~area + household, strata = ~region, weights = ~weight, fpc = ~areas + dwellings, data = households, nest = TRUE)
rows <- list()
both <- function(case, formula, design) {
  for (statistic in c("total", "mean")) {
    estimator <- if (statistic == "total") svytotal else svymean
    whole <- estimator(formula, design)
    parts <- svyby(formula, ~region, design, estimator)
    rows[[length(rows) + 1]] <<- data.frame(
      case, statistic, domain = c("all", paste0("region=", parts$region)),
      estimate = sprintf("%.15g", c(coef(whole), coef(parts))),
      variance = sprintf("%.15g", c(SE(whole), SE(parts))^2))
  }
}
both("parts", ~parts, design)
both("universe", ~persons, subset(design, type != "couple"))
both("subpopulation", ~parts, subset(design, persons >= 3))
both("all three", ~parts, subset(design, type != "couple" & persons >= 3))
write.csv(do.call(rbind, rows), "tests/reference/r_chains.csv", row.names = FALSE, quote = FALSE)
