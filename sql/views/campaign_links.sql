-- campaign_links: the links that a run planned, each with its friend's group: listed or holdout.
-- Format 1 planned without the holdout, so its control group is the chosen users' held-out friends.
SELECT run_id, active, churned, lead, 'listed' AS campaign_group
FROM friend_lists
WHERE counted
UNION ALL
SELECT h.run_id, h.active, h.churned, h.lead, 'holdout'
FROM holdout_links h
LEFT SEMI JOIN runs r ON r.run_key = h.run_key AND (h.step = r.generation OR h.lead IS NULL)
LEFT SEMI JOIN chosen_users c ON c.run_id = h.run_id AND c.active = h.active
