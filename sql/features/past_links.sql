-- The links of earlier `days` that become examples: the first of the friends who came back, and the first
-- of those who did not, in the order of their `draw`.
-- `friends` has the churned users who were drawn, and `inviters` the active ones, with each `id` and its `key`.
-- `friendships` is (inviter, friend, block, bits), with the days that made the two friends.
WITH befriended AS (
  SELECT /*+ BROADCAST(c) */ DISTINCT c.as_of, inviter AS active, friend AS churned, c.id AS churned_id, came_back, draw, most_rows
  FROM {friendships} f
  JOIN {friends} c ON c.key = f.friend
  JOIN {days} d ON d.as_of = c.as_of AND d.block = f.block
  WHERE (bits & upto) > 0
),
numbered AS (
  SELECT l.*, a.id AS active_id,
    row_number() OVER (PARTITION BY l.came_back ORDER BY draw, l.as_of, CAST(a.id AS STRING)) AS place
  FROM befriended l JOIN {inviters} a ON a.key = l.active AND a.as_of = l.as_of
)
SELECT as_of, active, churned, active_id, churned_id FROM numbered WHERE place <= most_rows
