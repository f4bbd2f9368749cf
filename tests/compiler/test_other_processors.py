"""The generated code compiles for Arm, and for the other systems' calling conventions."""

import subprocess
import sys

import pytest

# In a process of its own, since LLVM ends one that meets code which it cannot compile.
COMPILE = """
import sys
import llvmlite.binding as llvm
import numpy as np
import predprey as pp
from predprey import cache
from predprey.compiler import routine

texts, compile_here = [], routine._machine_code
cache.load = lambda key: None
routine._machine_code = lambda *code: texts.append(code) or compile_here(*code)
series = pp.load_dataset("hare_lynx")
pp.fit(pp.OdeModel(series, "holling"), 1, draws=20, extensions=0)
noisy = pp.OdeModel(series, "self-limited", process_noise=True)
values = dict(alpha=0.6, K=400, beta=0.03, gamma=0.025, delta=0.8, initial_state=[30, 4])
pp.log_likelihood(noisy, values | dict(sigma=0.2, process_sigma=0.1), particles=16, seed=1)
assert any(" x double>" in text for text, _ in texts), "no code in lanes"

llvm.initialize_all_targets()
llvm.initialize_all_asmprinters()
for triple, processor in zip(sys.argv[1::2], sys.argv[2::2]):
    routine._processor = lambda: (triple, processor, "")
    print(len(texts), *{compile_here(*code)[:20].hex() for code in texts}, sep=",")
"""
# Each object file's header, and in it the number of the processor.
MACH_O_ARM, MACH_O_INTEL, COFF_ARM = "cffaedfe0c000001", "cffaedfe07000001", "64aa"


@pytest.mark.slow
def test_a_fit_and_a_particle_filter_compile_for_macs_and_for_windows_on_arm():
    targets = {
        ("arm64-apple-darwin", "apple-m1"): MACH_O_ARM,
        ("x86_64-apple-darwin", "haswell"): MACH_O_INTEL,
        ("aarch64-pc-windows-msvc", "generic"): COFF_ARM,
    }
    words = [word for target in targets for word in target]
    done = subprocess.run([sys.executable, "-c", COMPILE, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for line, mark in zip(done.stdout.split(), targets.values(), strict=True):
        count, *headers = line.split(",")
        assert int(count) > 5
        assert all(header.startswith(mark) for header in headers), headers
