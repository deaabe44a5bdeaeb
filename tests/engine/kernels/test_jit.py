from concurrent.futures import ThreadPoolExecutor

from nearfar.engine.kernels.jit import hot_kernel


def test_many_threads_may_make_a_hot_kernels_first_call():
    @hot_kernel
    def doubled(number):
        return 2 * number

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(doubled, range(6))) == [0, 2, 4, 6, 8, 10]
