-- The links that the drawn `friends` had on their earlier `days`, to the `inviters` who were active then.
-- Both have each user's `key` and `as_of`. `friendships` is (inviter, friend, block, bits), with the days that
-- made the two friends.
WITH befriended AS (
  SELECT /*+ BROADCAST(c) */ c.as_of, inviter AS active, friend AS churned, came_back, draw, bucket
  FROM {friendships} f
  JOIN {friends} c ON c.key = f.friend
  JOIN {days} d ON d.as_of = c.as_of AND d.block = f.block
  WHERE (bits & upto) > 0
)
SELECT DISTINCT l.* FROM befriended l SEMI JOIN {inviters} a ON a.key = l.active AND a.as_of = l.as_of
