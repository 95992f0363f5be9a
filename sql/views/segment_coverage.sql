-- segment_coverage: how many churned users of each segment could be reached, and how many are listed.
SELECT
  u.run_id,
  u.segment,
  count(*) AS reachable,
  count(l.churned) AS covered,
  count(l.churned) / count(*) AS share,
  sum(IF(l.churned IS NULL, 0, u.worth / nullif(coalesce(h.worth_factor, 1), 0))) AS worth_covered
FROM churned_users u
LEFT SEMI JOIN runs r ON r.run_key = u.run_key AND r.generation IS NOT NULL
LEFT JOIN friend_lists l ON l.run_id = u.run_id AND l.churned = u.churned AND l.lead
LEFT JOIN (SELECT run_key, churned, max(worth_factor) AS worth_factor FROM link_history GROUP BY run_key, churned) h
  ON h.run_key = u.run_key AND h.churned = u.churned
GROUP BY u.run_id, u.segment
ORDER BY run_id, reachable DESC, segment
