-- upper_bound: the proven limit on each run's fitness, computed again from the stored graph and prices.
--
-- For any prices, no choice is worth more than what the users keep, plus what the rules allow at their
-- prices, plus the N largest sums of offers per gene (docs/method.md). This is a Lagrangian dual: the
-- prices are its multipliers, `toll` is that of `--max-invites`, and an offer is a reduced profit.
WITH certified AS (
  SELECT
    r.run_key, r.run_id, r.objective, r.budget, r.list_size, r.weighted, r.upper_bound, r.limits,
    r.spend IS NOT NULL AS may_choose_fewer, r.max_invites AS cap,
    -- Under a cap of one link, `returns` is the best link's chance, as `mean` is.
    IF(r.objective = 'returns' AND r.max_invites = 1, 'mean', r.objective) AS form,
    s.step, s.by_link
  FROM runs r
  JOIN (
    SELECT run_key, max(step) AS step, bool_or(gene IS NOT NULL) AS by_link FROM prices GROUP BY run_key
  ) s ON s.run_key = r.run_key
  WHERE r.upper_bound IS NOT NULL AND r.objective IN ('reach', 'mean', 'returns')
),
final_prices AS (
  SELECT p.* FROM prices p LEFT SEMI JOIN certified r ON r.run_key = p.run_key AND r.step = p.step
),
all_links AS (
  SELECT run_key, gene, inline(arrays_zip(neighbours, coalesce(probabilities, array()))) AS (node, m)
  FROM genes
),

-- A price per user, in 0..1. A user without a row has price 1 and no toll.
user_prices AS (
  SELECT
    u.run_key, u.node, u.worth, r.form, r.cap,
    least(1D, greatest(1e-300D, coalesce(p.price, 1D))) AS price,
    IF(r.cap IS NULL, 0D, greatest(0D, p.toll)) AS toll
  FROM churned_users u
  JOIN certified r ON r.run_key = u.run_key AND NOT r.by_link
  LEFT JOIN final_prices p ON p.run_key = u.run_key AND p.churned = u.node
),
user_terms AS (
  SELECT *, 1 - price + IF(form = 'returns', price * ln(price), 0) AS base FROM user_prices
),

-- Or, for `mean`, a price per link, of either sign.
link_prices AS (
  SELECT l.run_key, l.gene, l.node, u.worth * l.m AS value, coalesce(p.price, 0D) AS price, least(64, r.cap) AS sizes
  FROM all_links l
  JOIN certified r ON r.run_key = l.run_key AND r.by_link AND r.form = 'mean' AND r.list_size IS NULL
  JOIN churned_users u ON u.run_key = l.run_key AND u.node = l.node
  LEFT JOIN final_prices p ON p.run_key = l.run_key AND p.gene = l.gene AND p.churned = l.node
),
-- A user keeps the best profit of any number of links. The last size stands for all larger ones.
profits AS (
  SELECT run_key, greatest(0D, max(aggregate(
    slice(sort_array(transform(cheap, l -> l.value / k - IF(k = sizes, greatest(0D, l.price), l.price)), false), 1, k),
    IF(k = sizes, aggregate(cheap, 0D, (rebate, l) -> rebate + greatest(0D, -l.price)), 0D),
    (total, score) -> total + score
  ))) AS profit
  FROM (
    SELECT run_key, node, sizes, k, filter(links, l -> l.value / k > l.price) AS cheap
    FROM (
      SELECT run_key, node, sizes, collect_list(struct(value, price)) AS links
      FROM link_prices
      WHERE value > price
      GROUP BY run_key, node, sizes
    )
    LATERAL VIEW explode(sequence(1, least(sizes, size(links)))) AS k
  )
  WHERE size(cheap) >= k
  GROUP BY run_key, node
),

link_offers AS (
  SELECT
    l.run_key, l.gene,
    b.worth * greatest(0D, CASE b.form
      WHEN 'reach' THEN b.price
      WHEN 'mean' THEN l.m - b.base
      ELSE IF(1 - l.m >= b.price, -b.price * log1p(-l.m), l.m - b.base)
    END - b.toll) AS offer
  FROM all_links l
  JOIN user_terms b ON b.run_key = l.run_key AND b.node = l.node
  UNION ALL
  SELECT run_key, gene, price FROM link_prices
),
list_offers AS (
  SELECT o.run_key, o.gene, sum(IF(o.place > r.list_size, 0, o.offer)) AS offer
  FROM (
    SELECT *, row_number() OVER (PARTITION BY run_key, gene ORDER BY offer DESC) AS place FROM link_offers
  ) o
  JOIN certified r ON r.run_key = o.run_key
  GROUP BY o.run_key, o.gene
),

-- A gene pays for what it uses of each rule, and the bound gets back all that the rule allows.
rule_prices AS (
  SELECT p.run_key, collect_list(struct(greatest(0D, p.price) AS price, r.limits.rules[p.rule] AS rule)) AS rules
  FROM final_prices p
  JOIN certified r ON r.run_key = p.run_key AND p.rule IS NOT NULL
  GROUP BY p.run_key
),
gene_offers AS (
  SELECT
    g.run_key, g.required,
    coalesce(o.offer, 0D) - coalesce(aggregate(p.rules, 0D, (paid, it) -> paid + it.price * (
      it.rule.per_user
      + IF(g.segment = it.rule.segment, it.rule.per_segment, 0)
      + IF(it.rule.per_cost > 0, it.rule.per_cost * rint(least(g.cost / r.limits.cost_step, 1e15D)), 0)
    )), 0D) AS offer
  FROM genes g
  JOIN certified r ON r.run_key = g.run_key
  LEFT JOIN list_offers o ON o.run_key = g.run_key AND o.gene = g.gene
  LEFT JOIN rule_prices p ON p.run_key = g.run_key
  -- Nobody who costs more than the spend can be chosen. Prices before step 2 took no account of that.
  WHERE r.step < 2 OR NOT coalesce(exists(r.limits.rules, rule ->
    rule.per_cost > 0 AND rint(least(g.cost / r.limits.cost_step, 1e15D)) > rule.most), false)
),

-- Equal offers become one row, and those are ranked within narrow bands, so no task sorts them all.
banded AS (
  SELECT
    run_key, required, offer, count(*) AS genes_with_offer,
    IF(required, 1e7D, sign(offer) * floor(256 * (1100 + log2(greatest(abs(offer), 1e-300D))))) AS band
  FROM gene_offers
  GROUP BY run_key, required, offer
),
bands AS (
  SELECT run_key, band, sum(sum(genes_with_offer)) OVER (PARTITION BY run_key ORDER BY band DESC) - sum(genes_with_offer) AS ahead
  FROM banded
  GROUP BY run_key, band
),
parts AS (
  SELECT
    g.run_key,
    g.offer * least(g.genes_with_offer, greatest(0, r.budget - b.ahead + g.genes_with_offer
      - sum(g.genes_with_offer) OVER (PARTITION BY g.run_key, g.band ORDER BY g.offer DESC))) AS part
  FROM banded g
  JOIN bands b ON b.run_key = g.run_key AND b.band = g.band
  JOIN certified r ON r.run_key = b.run_key AND b.ahead < r.budget
  WHERE g.required OR g.offer > 0 OR NOT r.may_choose_fewer
  UNION ALL
  SELECT run_key, worth * (base + coalesce(cap * toll, 0D)) FROM user_terms
  UNION ALL
  SELECT run_key, profit FROM profits
  UNION ALL
  SELECT run_key, aggregate(rules, 0D, (total, it) -> total + it.price * it.rule.most) FROM rule_prices
)
SELECT
  r.run_id,
  -- A count of users is a whole number.
  IF(r.objective = 'reach' AND NOT r.weighted, floor(sum(part) + 1e-4), sum(part)) AS upper_bound,
  r.upper_bound AS reported
FROM parts p
JOIN certified r ON r.run_key = p.run_key
GROUP BY r.run_id, r.objective, r.weighted, r.upper_bound
