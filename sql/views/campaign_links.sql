-- campaign_links: the planned links of the result that was sent, each with its friend's group.
SELECT p.run_id, p.active, p.churned, p.lead, p.campaign_group, p.arm, p.shared
FROM planned_links p
LEFT SEMI JOIN sent_results s ON s.run_id = p.run_id AND s.generation = p.generation
