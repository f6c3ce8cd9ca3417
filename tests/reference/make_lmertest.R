# Simulate trials, and pin lmerTest's results on them for the tests.
# Usage, in this folder: Rscript make_lmertest.R
# Needs lmerTest, emmeans and jsonlite (Debian: r-cran-lmertest and so on).
suppressMessages({
  library(lmerTest)
  library(emmeans)
})
set.seed(1)

trials <- expand.grid(item = 1:18, subject = 1:12, session = 1:2)
trials <- trials[runif(nrow(trials)) > 0.1 + 0.03 * trials$subject, ]
n <- nrow(trials)
trials <- within(trials, {
  a <- factor(sample(c("a1", "a2"), n, TRUE, c(0.6, 0.4)))
  b <- factor(sample(c("b1", "b2", "b3"), n, TRUE))
  group <- factor(c("g1", "g2", "g3")[c(1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3)][subject])
  x <- round(rnorm(n, 0.5), 3)
  age <- round(rnorm(12), 2)[subject]
})
# From variances that are clearly there to none, which gives singular fits.
for (k in 1:4) {
  size <- c(1, 0.6, 0.3, 0)[k]
  by <- function(...) {
    level <- interaction(...)
    size * rnorm(nlevels(level))[level]
  }
  trials[[paste0("y", k)]] <- with(trials, round(
    0.4 * (a == "a2") + 0.3 * (b == "b3") + 0.3 * x + by(subject) + by(item) +
      0.6 * (by(subject) * x + by(subject, b) + by(subject, session) + by(item) * x) +
      rnorm(n), 3
  ))
}
write.csv(trials, "trials.csv", row.names = FALSE, quote = FALSE)

formulas <- c(
  "a * b + x + (1 | subject)",
  "group * a + age + (1 | subject)",
  "a * x + (1 + x | subject)",
  "b + x + (1 + x || subject)",
  "b + x + (0 + x | subject)",
  "b + (1 + b | subject)",
  "b + x + (1 | subject) + (1 | item)",
  "b + x + (1 + x | subject) + (1 + x | item)",
  "a * b + (1 | subject/session)",
  "b + (1 | subject) + (1 | subject:b)",
  "b + x + (1 + x | subject) + (1 | subject:session) + (1 | item)"
)
control <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5))
fit <- function(formula, y, reml) {
  suppressMessages(lmer(paste(y, "~", formula), trials, REML = reml, control = control))
}
rows <- function(table, columns) {
  values <- lapply(rownames(table), function(row) unname(unlist(table[row, columns])))
  setNames(values, rownames(table))
}

fits <- list()
for (formula in formulas) {
  for (reml in c(TRUE, FALSE)) {
    for (y in paste0("y", 1:4)) {
      model <- fit(formula, y, reml)
      parts <- as.data.frame(VarCorr(model))
      fits[[length(fits) + 1]] <- list(
        formula = formula, reml = reml, y = y,
        loglik = as.numeric(logLik(model)),
        singular = isSingular(model),
        variances = sort(parts$vcov[is.na(parts$var2)]),
        coefs = rows(coef(summary(model)), c("Estimate", "Std. Error", "df")),
        terms = rows(anova(model), c("NumDF", "DenDF", "F value"))
      )
    }
  }
}

model <- fit("a * b + b * x + (1 + x | subject) + (1 | item)", "y1", TRUE)
means <- suppressMessages(emmeans(model, "b", lmer.df = "satterthwaite"))
pairs <- as.data.frame(pairs(means, adjust = "none"))
rownames(pairs) <- pairs$contrast
ratio <- function(formula, refit) {
  table <- suppressMessages(anova(fit(formula, "y1", TRUE), model, refit = refit))
  unname(unlist(table[2, c("Chisq", "Df", "Pr(>Chisq)")]))
}
details <- list(
  pairs = rows(pairs, c("estimate", "SE", "df", "p.value")),
  subjects = rows(ranef(model)$subject, 1:2),
  items = rows(ranef(model)$item, 1),
  correlation = attr(VarCorr(model)$subject, "correlation")[1, 2],
  fitted = unname(fitted(model)[1:10]),
  without_a = ratio("b * x + (1 + x | subject) + (1 | item)", TRUE),
  without_slope = ratio("a * b + b * x + (1 | subject) + (1 | item)", FALSE)
)
versions <- sapply(c("lme4", "lmerTest", "emmeans"), function(p) format(packageVersion(p)))
json <- function(x) jsonlite::toJSON(x, auto_unbox = TRUE, digits = I(10))
writeLines(c(
  paste0('{"versions": ', json(as.list(versions)), ","),
  paste0('"details": ', json(details), ","),
  '"fits": [', paste(sapply(fits, json), collapse = ",\n"), "]}"
), "lmertest.json")
