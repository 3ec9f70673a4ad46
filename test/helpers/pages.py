"""Reading what a browser shows."""

MARKUP = "<img src=x onerror=document.title=1>"


def text_of(browser):
    return browser.execute_script("return document.body.innerText")


def drawings(browser):
    """What each canvas holds."""
    script = "return [...document.querySelectorAll('canvas')].map((c) => c.toDataURL())"
    return browser.execute_script(script)


def coloured_pixels(browser):
    """For each canvas, how many of its pixels are neither blank nor grey."""
    return browser.execute_script(
        """return [...document.querySelectorAll('canvas')].map((c) => {
          const rgba = c.getContext('2d').getImageData(0, 0, c.width || 1, c.height || 1).data;
          return rgba.filter((red, i) => i % 4 == 0 && Math.abs(red - rgba[i + 2]) > 60).length;
        })"""
    )
