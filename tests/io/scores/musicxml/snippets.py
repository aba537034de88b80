"""Pieces of MusicXML for the tests."""

import io
import zipfile

OPEN = '<barline location="left"><repeat direction="forward"/></barline>'
CLOSE = '<barline><repeat direction="backward"/></barline>'
OFTEN = CLOSE.replace("/>", ' times="32"/>')
FINAL = "<barline><bar-style>light-heavy</bar-style></barline>"
METRE = "<attributes><time><beats>4</beats><beat-type>4</beat-type></time></attributes>"
DA_CAPO = '<sound dacapo="yes"/>'
DIAMOND, SLASH = "<notehead>diamond</notehead>", "<notehead>slash</notehead>"
CHORD, LOWER = "<chord/>", "<staff>2</staff>"
TIE, TIED = '<tie type="start"/>', '<tie type="stop"/>'
VOICE_2 = "<voice>2</voice>"
DOCTYPE = '<!DOCTYPE score-partwise PUBLIC "-//Recordare//DTD MusicXML 4.0 Partwise//EN" "no.dtd">'


def note(name="C4", before="", after="", length=1):
    length = "" if "grace" in before else f"<duration>{length}</duration>"
    pitch = f"<pitch><step>{name[0]}</step><octave>{name[1]}</octave></pitch>"
    return f"<note>{before}{pitch}{length}{after}</note>"


def direction(drawn, after=""):
    return f"<direction><direction-type>{drawn}</direction-type>{after}</direction>"


def words(text, **sounded):
    return direction(f"<words>{text}</words>", sound(**sounded))


def sound(**values):
    listed = " ".join(f'{name.replace("_", "-")}="{value}"' for name, value in values.items())
    return f"<sound {listed}/>" * bool(values)


def back(length=1):
    return f"<backup><duration>{length}</duration></backup>"


def attributes(content):
    return f"<attributes>{content}</attributes>"


def transpose(semitones, staff="", more=""):
    number = f' number="{staff}"' * bool(staff)
    return f"<transpose{number}><chromatic>{semitones}</chromatic>{more}</transpose>"


def harmonic(*tags):
    marks = "".join(f"<{tag}/>" for tag in tags)
    return f"<notations><technical><harmonic>{marks}</harmonic></technical></notations>"


def pedal(kind):
    return direction(f'<pedal type="{kind}"/>')


def ending(number, start="", stop=""):
    marks = (
        f'<barline><ending number="{number}" type="{own}"/></barline>'
        for own in (start, stop)
        if own
    )
    return "".join(marks)


FIRST, SECOND = ending(1, "start", "stop"), ending(2, "start", "stop")


def score(attributes="", **parts):
    """Each bar holds one quarter, which lasts half a second unless a mark says otherwise."""
    time = "<time><beats>1</beats><beat-type>4</beat-type></time>"
    first = f"<attributes><divisions>1</divisions>{time}{attributes}</attributes>"
    listed = "".join(f'<score-part id="{n}"><part-name>{n}</part-name></score-part>' for n in parts)
    played = "".join(
        f'<part id="{name}">'
        + "".join(
            f'<measure number="{k}">{first * (not k)}{bar}</measure>' for k, bar in enumerate(bars)
        )
        + "</part>"
        for name, bars in parts.items()
    )
    return f"{DOCTYPE}<score-partwise><part-list>{listed}</part-list>{played}</score-partwise>"


def packed(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(
                "META-INF/container.xml" if name == "container" else f"{name}.xml", text
            )
    return file.getvalue()
