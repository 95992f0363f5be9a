-- budget_curve: the fitness of the first `users` chosen users, at up to 200 points per run.
SELECT run_id, max(rank) AS users, sum(sum(gain)) OVER (PARTITION BY run_id ORDER BY point) AS fitness
FROM (
  SELECT c.run_id, c.rank, c.gain, ceil(c.rank * 200 / r.budget) AS point
  FROM chosen_users c
  JOIN runs r ON r.run_id = c.run_id
)
GROUP BY run_id, point
ORDER BY run_id, users
