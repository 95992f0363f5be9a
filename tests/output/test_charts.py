from nodecover.output.charts import MOST_POINTS, Series, line_chart


def test_a_chart_stays_small_and_inside_its_frame():
    for points in ([(x, x**0.5) for x in range(50_000)], [(0, 0)], [(0, 1e-9), (1, 1e-9)]):
        (line,) = line_chart([Series("", points, "")], "").series
        assert len(line.points) <= MOST_POINTS + 1
        assert all(0 <= value <= 100 for point in line.points for value in point)
