from edgehive.federation.slots import refill


def test_objects_keep_their_slots_until_they_fall_well_out_of_the_top():
    def ranking(*keys):
        return lambda n: keys[:n]

    assert refill([], 4, ranking(1, 2)) == [1, 2]
    assert refill([1, 2], 4, ranking(3, 2, 4, 1, 5)) == [1, 2, 3, 4]
    assert refill([1, 2, 3, 4], 4, ranking(5, 4, 3, 2, 1)) == [1, 2, 3, 4]
    assert refill([1, 2, 3, 4], 4, ranking(5, 4, 3, 6, 1, 2)) == [1, 5, 3, 4]
    assert refill([1, 2, 3, 4], 4, ranking()) == [1, 2, 3, 4]
