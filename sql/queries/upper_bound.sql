-- upper_bound: the certificate, recomputed from the stored graph and prices alone.
-- For any prices in 0..1, no choice is worth more than the users' bases plus the N largest sums of
-- offers per gene (docs/method.md). A user without a stored price has price 1.
WITH certified AS (
  SELECT run_key, run_id, objective, budget, list_size, weighted, upper_bound
  FROM runs
  WHERE upper_bound IS NOT NULL
),
priced AS (
  SELECT u.run_key, u.node, u.worth, r.objective, least(1D, greatest(1e-300D, coalesce(p.price, 1D))) AS price
  FROM churned_users u
  JOIN certified r ON r.run_key = u.run_key
  LEFT JOIN prices p ON p.run_key = u.run_key AND p.churned = u.node
),
based AS (
  SELECT *, 1 - price + IF(objective = 'returns', price * ln(price), 0) AS base FROM priced
),
link_offers AS (
  SELECT
    l.run_key, l.gene, l.required,
    b.worth * CASE b.objective
      WHEN 'reach' THEN b.price
      WHEN 'mean' THEN greatest(0D, l.m - b.base)
      ELSE IF(1 - l.m >= b.price, -b.price * log1p(-l.m), l.m - b.base)
    END AS offer
  FROM (
    SELECT run_key, gene, required,
           inline(arrays_zip(neighbours, coalesce(probabilities, array()))) AS (node, m)
    FROM genes
  ) l
  JOIN based b ON b.run_key = l.run_key AND b.node = l.node
),
gene_offers AS (
  SELECT o.run_key, o.gene, o.required, sum(IF(o.place > r.list_size, 0, o.offer)) AS offer
  FROM (
    SELECT *, row_number() OVER (PARTITION BY run_key, gene ORDER BY offer DESC) AS place FROM link_offers
  ) o
  JOIN certified r ON r.run_key = o.run_key
  GROUP BY o.run_key, o.gene, o.required
  UNION ALL
  SELECT run_key, gene, required, 0D FROM genes WHERE degree = 0
),
-- Genes are ranked within narrow bands of offers, so that no task sorts them all.
banded AS (
  SELECT *, IF(required, 1000000, floor(256 * log2(greatest(offer, 1e-300D)))) AS band FROM gene_offers
),
bands AS (
  SELECT run_key, band, sum(count(*)) OVER (PARTITION BY run_key ORDER BY band DESC) - count(*) AS ahead
  FROM banded
  GROUP BY run_key, band
),
parts AS (
  SELECT g.run_key, g.offer AS part,
         b.ahead + row_number() OVER (PARTITION BY g.run_key, g.band ORDER BY g.offer DESC) AS place
  FROM banded g
  JOIN bands b ON b.run_key = g.run_key AND b.band = g.band
  JOIN certified r ON r.run_key = b.run_key AND b.ahead < r.budget
  UNION ALL
  SELECT run_key, worth * base, 0 FROM based
)
SELECT
  r.run_id,
  -- A count of users is a whole number.
  IF(r.objective = 'reach' AND NOT r.weighted, floor(sum(part) + 1e-4), sum(part)) AS upper_bound,
  r.upper_bound AS reported
FROM parts p
JOIN certified r ON r.run_key = p.run_key AND p.place <= r.budget
GROUP BY r.run_id, r.objective, r.weighted, r.upper_bound
