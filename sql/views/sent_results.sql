-- sent_results: the result of each run that counts as sent: the last one exported, or else its last.
SELECT r.run_id, coalesce(max(e.generation), r.generation) AS generation, max(e.`at`) AS exported_at
FROM runs r
LEFT JOIN run_exports e ON e.run_key = r.run_key
WHERE r.generation IS NOT NULL
GROUP BY r.run_id, r.generation
