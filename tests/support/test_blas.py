"""The limit on BLAS's threads, without which draws would depend on the machine's cores."""

from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import ThreadpoolController

from pymc_hapke.support.blas import one_blas_thread


def thread_counts():
    return {entry["num_threads"] for entry in ThreadpoolController().select(user_api="blas").info()}


def test_any_thread_can_set_the_limit_and_any_can_lift_it():
    before, limited = thread_counts(), one_blas_thread(thread_counts)
    with ThreadPoolExecutor(1) as pool:
        assert limited() <= {1}
        assert pool.submit(limited).result() <= {1}
        pool.submit(one_blas_thread.__enter__).result()
        one_blas_thread.__exit__()
        assert thread_counts() == before
