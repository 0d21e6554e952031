"""The words that MAD-X 5.09 keeps for itself. An element of such a name is silently lost."""

_WORDS = """
    add2expr antiproton aperture assign beam beambeam beta0 blmonitor call changeref changerefp0
    chdir coguess collimator const constraint coption copyfile correct couple crabcavity create
    cycle delete deselect dipedge distribution drift dumpsequ dynap ealign ecollimator efcomp
    electron elseif elseparator emit endedit endmatch endsequence endtrack eoption eprint esave
    etable exec exit extract fill fill_knob fix flatten getdisp getkick getorbit global gweight
    hacdipole help hkicker hmonitor ibs imonitor install instrument int ion jacobian kicker
    level line lmdif macro makethin marker match matrix migrad monitor move multipole negmuon
    nllens observe octupole option placeholder plot positron posmuon print printf proton
    ptc_align ptc_create_layout ptc_create_universe ptc_dumpmaps ptc_end ptc_enforce6d
    ptc_eplacement ptc_export_xml ptc_knob ptc_moments ptc_move_to_layout ptc_normal ptc_observe
    ptc_oneturnmap ptc_open_gino ptc_printframes ptc_printparametric ptc_putbeambeam
    ptc_read_errors ptc_refresh_k ptc_refreshpartables ptc_script ptc_select ptc_select_moment
    ptc_setfieldcomp ptc_setknobvalue ptc_setswitch ptc_start ptc_track ptc_track_end
    ptc_track_shape ptc_trackline ptc_twiss ptc_varyknob putdisp putkick putorbit quadrupole
    quit rbend rcollimator readcorr readmytable readtable real reflect remove removefile
    renamefile replace resbeam resplot return rfcavity rfmultipole ripple rmatrix run rviewer
    save save_state savebeta sbend sddsin sddsout select select_ptc_normal seqedit sequence set
    setcorr seterr setplot setvars setvars_const setvars_knob setvars_lin sextupole shared show
    shrink siman simplex sixmarker sixtrack slmonitor sodd solenoid srotation start stop survey
    sxfread sxfwrite system taper thinwire threader title tkicker tmatrix touschek track
    translation twcavity twiss use use_macro usekick usemonitor vacdipole value vary vkicker
    vmonitor weight wire write xrotation yrotation
"""
MADX_KEYWORDS = frozenset(_WORDS.split())
