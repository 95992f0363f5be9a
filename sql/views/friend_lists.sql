-- friend_lists: the page of each chosen user. Every listed friend leads on exactly one list.
SELECT l.run_id, l.active, l.churned, l.rank, l.lead, l.probability
FROM lists l
LEFT SEMI JOIN runs r ON r.run_key = l.run_key AND r.generation = l.generation
