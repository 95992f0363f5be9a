-- empty_lists: the chosen users who have nobody to invite, because their whole list is held out or, with `--versus`,
-- drawn to the other arm.
SELECT c.run_id, c.active, c.rank, c.gain, count(h.active) AS held_out
FROM chosen_users c
JOIN runs r ON r.run_id = c.run_id
LEFT JOIN holdout_links h ON h.run_key = r.run_key AND h.active = c.active AND (h.step = r.generation OR h.lead IS NULL)
LEFT ANTI JOIN friend_lists l ON l.run_id = c.run_id AND l.active = c.active
GROUP BY c.run_id, c.active, c.rank, c.gain, c.arm
HAVING count(h.active) > 0 OR c.arm IS NOT NULL
