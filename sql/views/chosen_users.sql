-- chosen_users: each run's answer, ranked, with what each user adds to those before it.
SELECT c.run_id, c.active, c.rank, c.gain
FROM chosen c
LEFT SEMI JOIN runs r ON r.run_key = c.run_key AND r.generation = c.generation
