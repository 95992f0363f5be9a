-- segment_coverage: per segment, the churned users who could be reached and those on a list.
SELECT
  u.run_id,
  u.segment,
  count(*) AS reachable,
  count(l.churned) AS covered,
  count(l.churned) / count(*) AS share,
  sum(IF(l.churned IS NULL, 0, u.worth)) AS worth_covered
FROM churned_users u
LEFT SEMI JOIN runs r ON r.run_key = u.run_key AND r.generation IS NOT NULL
LEFT JOIN friend_lists l ON l.run_id = u.run_id AND l.churned = u.churned AND l.lead
GROUP BY u.run_id, u.segment
ORDER BY run_id, reachable DESC, segment
