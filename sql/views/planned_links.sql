-- planned_links: the planned links of every result of a run, each with its friend's group. With `--versus`
-- a link has its `arm`, and its friend is `shared` if both arms planned it.
--
-- Format 1 planned without the holdout, so its control group is the chosen users' held-out friends.
SELECT l.run_id, l.generation, l.active, l.churned, l.lead, 'listed' AS campaign_group, l.arm, l.shared
FROM lists l
LEFT SEMI JOIN runs r ON r.run_key = l.run_key AND l.generation <= r.generation
WHERE l.counted IS NOT FALSE
UNION ALL
SELECT h.run_id, c.generation, h.active, h.churned, h.lead, 'holdout', h.arm, h.shared
FROM holdout_links h
JOIN chosen c ON c.run_key = h.run_key AND c.active = h.active AND (h.step = c.generation OR h.lead IS NULL)
LEFT SEMI JOIN runs r ON r.run_key = h.run_key AND c.generation <= r.generation
