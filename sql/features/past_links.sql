-- The links of earlier `days` that become examples. Their churned users had acted before, and have a hash
-- below `hash_limit`. A mass mailer's links are left out, since it writes again whether or not anyone is there.
-- `friendships` is (inviter, friend, block, bits), with the days that made the two friends.
WITH sampled AS (
  SELECT u.id, u.as_of, churn_days
  FROM {users} u JOIN {days} d ON u.as_of = d.as_of AND d.block = 0
  WHERE idle > churn_days AND md5(CAST(id AS STRING)) < hash_limit
),
befriended AS (
  SELECT DISTINCT c.as_of, inviter AS active, friend AS churned, c.churn_days
  FROM {friendships} f
  JOIN sampled c ON c.id = f.friend
  JOIN {days} d ON d.as_of = c.as_of AND d.block = f.block
  WHERE (bits & upto) > 0
)
SELECT l.as_of, active, churned
FROM befriended l JOIN {users} a ON a.id = l.active AND a.as_of = l.as_of AND a.idle <= churn_days
WHERE NOT a.is_mass_mailer
