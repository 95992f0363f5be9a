-- runs: one row per run, with its settings and, once it has finished, its result.
SELECT
  run_id,
  status,
  r.settings.method,
  r.settings.objective,
  r.budget,
  r.outcome.fitness,
  r.outcome.covered,
  r.outcome.upper_bound,
  r.outcome.gap,
  r.outcome.generation,
  r.outcome.stop_reason,
  r.outcome.baselines['greedy'] AS greedy_fitness,
  r.outcome.baselines['degree'] AS degree_fitness,
  r.outcome.baselines['random'] AS random_fitness,
  r.graph.active AS active_users,
  r.graph.churned AS churned_users,
  r.graph.links,
  r.graph.fingerprint,
  r.graph.top_worth IS NOT NULL AS weighted,
  r.settings.list_size,
  r.settings.model,
  r.input.set_aside,
  r.seconds,
  CAST(r.started_at AS TIMESTAMP) AS started_at,
  updated_at,
  get_json_object(record, '$.settings') AS settings,
  run_key,
  r.outcome.selected,
  r.settings.spend,
  r.outcome.spent,
  r.settings.quota,
  r.outcome.per_segment,
  r.settings.max_invites,
  r.outcome.baselines['compared'] AS compared_fitness,
  r.limits
FROM (
  SELECT
    run_id, run_key, status, record, `at` AS updated_at,
    row_number() OVER (PARTITION BY run_id ORDER BY sequence DESC) AS age,
    from_json(record, '
      started_at string, budget bigint, seconds map<string, double>,
      settings struct<method: string, objective: string, list_size: bigint, model: string,
                      spend: double, quota: map<string, string>, max_invites: bigint>,
      limits struct<cost_step: double, rules: array<struct<
        name: string, most: double, per_user: double, per_cost: double, segment: string, per_segment: double>>>,
      graph struct<active: bigint, churned: bigint, links: bigint, fingerprint: string, top_worth: double>,
      input struct<set_aside: map<string, bigint>>,
      outcome struct<fitness: double, covered: bigint, upper_bound: double, gap: double,
                     generation: int, stop_reason: string, baselines: map<string, double>,
                     selected: bigint, spent: double, per_segment: map<string, bigint>>') AS r
  FROM run_events
)
WHERE age = 1 AND status != 'pruned'
