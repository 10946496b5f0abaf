"""Decides where a run or a study is carried out, and starts the job of `workers=`."""
