"""A user who counts what a job costs, and takes the pictures of its guide."""

from pathlib import Path
from unittest import mock

from PIL import Image

from tests.support.window import User
from workbench.gui.toolkit import dialogs


class CountingUser(User):
    """A list or a menu costs two `clicks`; a key, or the answer to a dialog, one. Fields that
    are `typed` into count apart. Pictures go to `folder`, if there is one."""

    def __init__(self, folder=None):
        super().__init__()
        self.clicks, self.typed, self._folder = 0, 0, folder

    def click(self, *arguments, **options):
        self.clicks += 1
        super().click(*arguments, **options)

    def press(self, *keys):
        self.clicks += len(keys)
        super().press(*keys)

    def choose(self, combo, title):
        self.clicks += 2
        super().choose(combo, title)

    def pick(self, menu, title):
        self.clicks += 2
        super().pick(menu, title)

    def type(self, box, text):
        self.typed += 1
        super().type(box, text)

    def answer(self, widget, **answers):
        """Click `widget`, and answer the platform's dialogs, named as in `dialogs`."""
        asked = {name: mock.Mock(return_value=each) for name, each in answers.items()}
        with mock.patch.multiple(dialogs, **asked):
            self.click(widget)
        assert all(each.call_count == 1 for each in asked.values())
        self.clicks += len(asked)

    def picture(self, name):
        if self._folder:
            path = Path(self._folder) / f"{name}.png"
            self.window.activity.messages.clear()  # They name this machine's folders.
            self.screenshot().save(str(path))
            with Image.open(path) as whole:
                fewer = whole.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
            fewer.save(path, optimize=True)
