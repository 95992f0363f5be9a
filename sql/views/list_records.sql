-- list_records: each inviter with an array of friends in order, as `--lists FILE.jsonl` writes them. Erased
-- users are left out, so that a tool can send invitations straight from this view.
SELECT l.active, sort_array(collect_list(struct(l.rank, l.churned))).churned AS friends, l.run_id, r.day, l.arm
FROM friend_lists l
JOIN runs r ON r.run_id = l.run_id
WHERE NOT (l.active RLIKE '^erased:[0-9a-f]{16}$' OR l.churned RLIKE '^erased:[0-9a-f]{16}$')
GROUP BY l.run_id, r.day, l.active, l.arm
