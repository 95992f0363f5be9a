-- campaign_groups: the listed friends, and the held-out users to compare them with. Those are the
-- chosen users' own held-out friends: the rest of the holdout has other friends, and would mislead.
SELECT run_id, churned, 'listed' AS campaign_group
FROM friend_lists
WHERE lead
UNION ALL
SELECT DISTINCT h.run_id, h.churned, 'holdout'
FROM holdout_links h
LEFT SEMI JOIN runs r ON r.run_key = h.run_key
LEFT SEMI JOIN chosen_users c ON c.run_id = h.run_id AND c.active = h.active
