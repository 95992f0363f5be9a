# Databricks notebook source
# MAGIC %md
# MAGIC # nodecover in a notebook
# MAGIC Attach the wheel that `jobs/build_wheel.py` makes, and set `STORE` to a schema of your own.
# MAGIC
# MAGIC A notebook's working folder is under `/Workspace`, which Spark cannot use. So give every call its
# MAGIC `store`, and name inputs and exports as tables or by a full path under `/Volumes`.

# COMMAND ----------

import os

import nodecover

STORE = os.environ.get("NODECOVER_NOTEBOOK_STORE", "main.recall_dev")
links = nodecover.generate(20_000)  # simulated; any DataFrame or table name of links will do

# COMMAND ----------

result = nodecover.run(links, budget="5%", generations=1, store=STORE)
result  # noqa: B018 - the last value of a cell is displayed

# COMMAND ----------

result.chosen.orderBy("rank").show(5)
result.lists.orderBy("active", "rank").show(5)

# COMMAND ----------

# MAGIC %md The views are in the schema too: `SELECT * FROM main.recall_dev.generation_fitness`.

# COMMAND ----------

nodecover.sql("generation_fitness", run_id=result.run_id, store=STORE).show()
nodecover.sql("compare_runs", store=STORE).show()
