import io

import pandas as pd
import pytest

from predprey.cli import main


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert stopped.value.code == status, err
        return err if status == 2 else pd.read_csv(io.StringIO(out))

    return run
