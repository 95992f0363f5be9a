-- list_records: one row for each inviter, with its friends in order, as `--lists FILE.jsonl` has them.
-- Users who were erased are left out, since a tool may send from this view.
SELECT l.active, sort_array(collect_list(struct(l.rank, l.churned))).churned AS friends, l.run_id, r.day
FROM friend_lists l
JOIN runs r ON r.run_id = l.run_id
WHERE NOT (l.active RLIKE '^erased:[0-9a-f]{16}$' OR l.churned RLIKE '^erased:[0-9a-f]{16}$')
GROUP BY l.run_id, r.day, l.active
