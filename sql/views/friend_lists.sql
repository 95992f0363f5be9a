-- friend_lists: each chosen user's list, with a row per friend. `lead` marks the friend's likeliest inviter.
-- A friend who is not `counted` only fills the place of one who is held out.
--
-- If the probabilities were learned from a log, `lists` may have only one factor, and `link_history` has the product.
SELECT l.run_id, l.active, l.churned, l.rank, l.lead, coalesce(h.probability, l.probability) AS probability,
  l.counted IS NOT FALSE AS counted, l.arm
FROM lists l
LEFT JOIN link_history h ON h.run_key = l.run_key AND h.active = l.active AND h.churned = l.churned
LEFT SEMI JOIN runs r ON r.run_key = l.run_key AND r.generation = l.generation
