-- compare_runs: runs side by side, newest first.
SELECT
  run_id, method, objective, budget, fitness, gap,
  try_divide(fitness, greedy_fitness) - 1 AS over_greedy,
  try_divide(fitness, degree_fitness) - 1 AS over_degree,
  generation,
  aggregate(map_values(seconds), 0D, (total, phase) -> total + phase) AS seconds,
  fingerprint
FROM runs
ORDER BY started_at DESC
