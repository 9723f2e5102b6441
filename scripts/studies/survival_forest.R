# grf's causal survival forest, with its defaults, for scripts/studies/survival_peers.py.
# Arguments: a folder with fit.csv and new.csv, the horizon, the target, and a known propensity or NA.
arguments <- commandArgs(trailingOnly = TRUE)
inside <- function(name) file.path(arguments[1], name)
horizon <- as.numeric(arguments[2])
is_rmst <- arguments[3] == "rmst"
known <- suppressWarnings(as.numeric(arguments[4]))
rows <- read.csv(inside("fit.csv"))

forest <- grf::causal_survival_forest(
  as.matrix(rows[, -(1:3)]), rows$time, rows$arm, rows$event,
  W.hat = if (is.na(known)) NULL else known,
  target = if (is_rmst) "RMST" else "survival.probability",
  horizon = horizon, num.threads = 1, seed = 1
)
effects <- predict(forest, as.matrix(read.csv(inside("new.csv"))), num.threads = 1)$predictions
write.csv(data.frame(effect = effects), inside("effects.csv"), row.names = FALSE)

curves <- survival::survfit(survival::Surv(time, event) ~ arm, data = rows)
if (is_rmst) {
  by_arm <- summary(curves, rmean = horizon)$table[, c("rmean", "se(rmean)")]
} else {
  by_arm <- with(summary(curves, times = horizon), cbind(surv, std.err))
}
found <- rbind(
  forest = grf::average_treatment_effect(forest),
  kaplan_meier = c(diff(by_arm[, 1]), sqrt(sum(by_arm[, 2]^2)))
)
write.csv(found, inside("averages.csv"))
