-- campaign_groups: the friends whom `lift` compares, each as `listed` or `holdout`.
SELECT DISTINCT run_id, churned, campaign_group, arm
FROM campaign_links
