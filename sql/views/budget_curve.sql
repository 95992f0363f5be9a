-- budget_curve: the fitness and the cost of the first `users` chosen users, at up to 200 points.
SELECT
  run_id,
  max(rank) AS users,
  sum(sum(gain)) OVER (PARTITION BY run_id ORDER BY point) AS fitness,
  sum(sum(cost)) OVER (PARTITION BY run_id ORDER BY point) AS spent
FROM (
  SELECT c.run_id, c.rank, c.gain, g.cost, ceil(c.rank * 200 / r.selected) AS point
  FROM chosen_users c
  JOIN runs r ON r.run_id = c.run_id
  LEFT JOIN genes g ON g.run_key = r.run_key AND g.active = c.active AND g.cost IS NOT NULL
  WHERE c.arm IS DISTINCT FROM 'versus'
)
GROUP BY run_id, point
ORDER BY run_id, users
