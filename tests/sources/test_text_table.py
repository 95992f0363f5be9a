import pytest
from readers import MANY, NOTE, links_of, users_of, write

slow = pytest.mark.slow


@slow
def test_a_late_json_key_is_a_column(spark, tmp_path):
    early = "".join(f'{{"id":{n},"status":"active","note":"{NOTE}"}}\n' for n in MANY)
    path = write(tmp_path / "users.json", early + '{"id":"c","status":"churned","worth":9}\n')
    assert users_of(spark, path).rows.where("id = 'c'").first().worth == 9
    early = "".join(f'{{"active":{n},"churned":"{NOTE}"}}\n' for n in MANY)
    path = write(tmp_path / "links.json", early + '{"active":1,"churned":2,"p":0.5}\n')
    assert links_of(spark, path, skip_bad_rows=True)[0] == {("1", "2", 0.5)}
