-- The links of earlier `days`, to the churned users who had acted before and whose hash is `below` a limit.
-- `friendships` is (inviter, friend, since), and may name a pair many times.
WITH sampled AS (
  SELECT inviter, friend, min(since) AS since
  FROM {friendships}
  WHERE md5(friend) < (SELECT max(below) FROM {days})
  GROUP BY inviter, friend
)
SELECT d.as_of, f.inviter AS active, f.friend AS churned
FROM sampled f
JOIN {days} d ON f.since <= d.as_of
JOIN {users} c ON c.id = f.friend AND c.as_of = d.as_of AND c.idle > d.churn_days
JOIN {users} a ON a.id = f.inviter AND a.as_of = d.as_of AND a.idle <= d.churn_days
