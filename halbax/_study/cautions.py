"""What a user should know about a study before its result. Nothing here compiles."""

from halbax._study.study import Study


def study_cautions(study: Study) -> list[str]:
    """The cautions that hold for a study as a whole."""
    return list(study.plan.blocks.notes) if study.plan.blocks else []
