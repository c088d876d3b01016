import io
import subprocess
import sys
import wave
from pathlib import Path

import numpy
import pytest
from PIL import Image

import lwpir


def fetch(name, content, **goal):
    Path("media").mkdir(exist_ok=True)
    Path("media", name).write_bytes(content)
    with lwpir.serve("media") as server:
        return lwpir.Client(server.address).fetch(name, leakage=1, **goal)


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def test_a_picture_arrives_at_its_level_and_takes_the_format_asked_for():
    rows, columns = numpy.mgrid[:48, :64]
    noise = numpy.random.default_rng(0).integers(0, 4, (48, 64, 3))
    pixels = (numpy.dstack([rows * 4, columns * 3, rows + columns]) + noise).astype("uint8")
    fetched = fetch("cat.png", written(lambda f: Image.fromarray(pixels).save(f, "png")), psnr=35)
    error = numpy.asarray(fetched, dtype=float) - pixels
    assert not fetched.exact
    assert 10 * numpy.log10(255**2 / numpy.mean(error**2)) >= 35

    with Image.open(fetched.save("cat.tiff")) as saved:
        assert saved.format == "TIFF"
        assert numpy.array_equal(saved, fetched.to_numpy())
    with pytest.raises(lwpir.UsageError, match="lose quality"):
        fetched.save("cat.jpg")


def test_deep_grey_pictures_and_arrays_keep_their_type_and_shape():
    array = numpy.arange(0, 60000, 5000, dtype="uint16").reshape(3, 4)
    for name, write in [
        ("grey.png", lambda file: Image.fromarray(array).save(file, "png")),
        ("array.npy", lambda file: numpy.save(file, array)),
    ]:
        got = fetch(name, written(write)).to_numpy()
        assert got.dtype == array.dtype
        assert numpy.array_equal(got, array)
        assert got.flags.writeable


@pytest.mark.parametrize(("width", "scale"), [(2, 1), (3, 256)])
def test_sound_has_a_column_for_each_channel(width, scale):
    samples = [1, -2, 300, -400, 5, 6]

    def write(file):
        with wave.open(file, "wb") as sound:
            sound.setparams((2, width, 8000, 0, "NONE", ""))
            sound.writeframes(b"".join(x.to_bytes(width, "little", signed=True) for x in samples))

    expected = scale * numpy.reshape(samples, (3, 2))
    assert numpy.array_equal(fetch("sound.wav", written(write)).to_numpy(), expected)


def test_text_and_pickles_are_no_arrays():
    pickled = written(lambda file: numpy.save(file, numpy.array([{}])))
    for name, content in [("a.txt", b"text"), ("a.npy", pickled), ("a.wav", b"RIFF....WAVE")]:
        with pytest.raises(ValueError):
            fetch(name, content).to_numpy()


def test_neither_numpy_nor_pandas_is_needed():
    script = "import sys, lwpir; assert not {'numpy', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
