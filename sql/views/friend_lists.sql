-- friend_lists: the list of each chosen user. Every listed friend leads on exactly one list.
-- A friend who is not `counted` only fills the place of one who is held out.
SELECT l.run_id, l.active, l.churned, l.rank, l.lead, l.probability, l.counted IS NOT FALSE AS counted
FROM lists l
LEFT SEMI JOIN runs r ON r.run_key = l.run_key AND r.generation = l.generation
