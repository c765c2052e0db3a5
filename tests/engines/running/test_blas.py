import threadpoolctl

from kermack.engines.running import serial_blas


def threads():
    return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}


def test_the_last_to_leave_restores_the_users_setting():
    first, second = serial_blas(), serial_blas()
    with serial_blas():
        pass  # loads the libraries
    with threadpoolctl.threadpool_limits(2, "blas"):
        usual = threads()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert 1 in threads() or not usual
        second.__exit__(None, None, None)
        assert threads() == usual
