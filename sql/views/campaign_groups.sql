-- campaign_groups: the friends that `lift` compares, each once, as listed or holdout.
SELECT DISTINCT run_id, churned, campaign_group
FROM campaign_links
